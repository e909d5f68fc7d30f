# Owl. mpremote's soft reset runs this file but not main.py, and a watchdog must be fed meanwhile.
try:
    from device.start import guard

    guard()
except Exception:
    pass  # main.py says what is wrong; an error here would keep it from running
