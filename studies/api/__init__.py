"""The functions of the Python API, one to a module. Users import them from `metropace.studies`."""
