"""The Modbus/TCP link to the assets."""
