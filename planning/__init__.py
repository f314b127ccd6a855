"""Planning the service: timetables, injection and the repair order of speed restrictions. It does no I/O."""
