"""Print final stages with nothing but pyzmq.

python examples/plain_subscriber.py [PUBLISH_ENDPOINT]
"""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
socket.subscribe("stage.final/")
while True:
    topic, body = socket.recv_multipart()
    message = json.loads(body)
    print(message["bed"], message["epoch"], message["stage"], flush=True)
