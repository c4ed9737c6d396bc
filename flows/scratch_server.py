"""A private Prefect API on loopback, for commands run with no server configured.

Prefect's own temporary server takes 15 s to migrate the user's database, shares that database
between simultaneous commands, and outlives a killed parent. This one keeps nothing, runs no
background services, and ends when its parent closes the pipe. The warehouse is the record.

Run as a script: the argument is the descriptor of a listening socket.
"""

import asyncio
import os
import shutil
import socket
import sys
import tempfile
import threading


def _exit_with_parent(home: str) -> None:
    sys.stdin.buffer.read()
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


async def _serve(listener: socket.socket) -> None:
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:
                if index.unique:  # Upserts rely on these; the others only speed up the UI.
                    await connection.execute(CreateIndex(index))
    app = create_app(ephemeral=True, webserver_only=True, final=True)
    await uvicorn.Server(uvicorn.Config(app, log_level="critical")).serve([listener])


def main() -> None:
    home = tempfile.mkdtemp(prefix="flexbid-prefect-")
    threading.Thread(target=_exit_with_parent, args=(home,), daemon=True).start()
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ.update(
        PREFECT_HOME=home,
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_SERVER_DATABASE_MIGRATE_ON_START="false",
        PREFECT_SERVER_REGISTER_BLOCKS_ON_START="false",
        PREFECT_SERVER_UI_ENABLED="false",
    )
    os.chdir(home)  # Prefect also reads settings from the working folder.
    asyncio.run(_serve(socket.socket(fileno=int(sys.argv[1]))))


if __name__ == "__main__":
    main()
