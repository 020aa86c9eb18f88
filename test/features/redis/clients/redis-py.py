"""Uses Python's `redis` with the URLs given, and fails on a wrong answer. Run by python.test.ts."""
import sys
import unittest

import redis

url, *other_urls = sys.argv[1:]
same = unittest.TestCase().assertEqual
raises = unittest.TestCase().assertRaises
EVERY_BYTE = bytes(range(256))

for other in other_urls:
    same(redis.from_url(other).set("where", other), True)

client = redis.from_url(url)
hello = client.execute_command("HELLO")
print(hello[b"proto"] if isinstance(hello, dict) else hello[hello.index(b"proto") + 1])

same(client.set("bytes", EVERY_BYTE, ex=100, nx=True), True)
same(client.set("bytes", "other", nx=True), None)
same(client.mget("bytes", "none"), [EVERY_BYTE, None])
assert 40 < client.ttl("bytes") <= 100
same(client.hset("hash", mapping={"text": "schön", "bytes": EVERY_BYTE}), 2)
same(client.hgetall("hash"), {b"text": "schön".encode(), b"bytes": EVERY_BYTE})
same(client.incrbyfloat("float", 1.5), 1.5)

for transaction in (True, False):
    pipe = client.pipeline(transaction=transaction)
    *replies, error, last = pipe.set("n", 1).incr("n").incr("bytes").get("n").execute(raise_on_error=False)
    same((replies, type(error), last), ([True, 2], redis.ResponseError, b"2"))

# The client reads nothing until it has sent all 12 MB, and the replies are as long: more than the sockets' buffers hold.
pipe = client.pipeline(transaction=False)
values = [b"%06d" % n * 1000 for n in range(2000)]
for value in values:
    pipe.set("large", value, get=True)
assert pipe.execute() == [None, *values[:-1]]

with client.pipeline() as pipe:
    pipe.watch("n")
    client.incr("n")
    pipe.multi()
    raises(redis.WatchError, pipe.set("n", 0).execute)
    pipe.watch("n")
    read = int(pipe.get("n"))
    pipe.multi()
    same(pipe.set("n", read * 10).get("n").execute(), [True, b"30"])

users = [b"user:%d" % n for n in range(250)]
client.mset(dict.fromkeys(users, 1))
same(sorted(client.scan_iter(match="user:*")), sorted(users))
same(list(client.scan_iter(_type="hash")), [b"hash"])
