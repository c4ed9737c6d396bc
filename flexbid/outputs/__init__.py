"""Handing live decisions on: to folders, to HTTP receivers and to Modbus devices."""
