# Owl. Runs the anchor or tag that owl.json describes. Ctrl-C gives a prompt, with `node` alive.
node = None
try:
    from device.start import start_node
except Exception as error:
    print("owl: cannot start: %s: the board must be deployed again" % error)
else:
    try:
        node = start_node()
        if node:
            node.run()
    except KeyboardInterrupt:
        node = node or start_node()
