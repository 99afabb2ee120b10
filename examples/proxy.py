"""Join several daemons behind one endpoint with ZeroMQ's own proxy.

python examples/proxy.py FRONT_ENDPOINT DAEMON_ENDPOINT...
"""

import sys

import zmq

context = zmq.Context()
subscribers, daemons = context.socket(zmq.XPUB), context.socket(zmq.XSUB)
subscribers.bind(sys.argv[1])
for endpoint in sys.argv[2:]:
    daemons.connect(endpoint)
zmq.proxy(daemons, subscribers)
