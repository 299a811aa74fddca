import signal

# A shell's background job ignores Ctrl-C, which several tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)
