"""IEC 61850 MMS, through libiec61850 in a worker process."""
