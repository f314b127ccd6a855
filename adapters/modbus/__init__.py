"""The client for substations that speak Modbus TCP."""
