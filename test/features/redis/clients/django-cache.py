"""Uses Django's built-in Redis cache with the URL given, and fails on a wrong answer. Run by python.test.ts."""
import datetime
import decimal
import sys
import time
import unittest

from django.conf import settings

settings.configure(CACHES={"default": {"BACKEND": "django.core.cache.backends.redis.RedisCache", "LOCATION": sys.argv[1]}})
from django.core.cache import cache

same = unittest.TestCase().assertEqual
raises = unittest.TestCase().assertRaises

pickled = {"day": datetime.date(2024, 2, 29), "price": decimal.Decimal("9.99"), "bytes": bytes(range(256))}
cache.set("pickled", pickled)
same(cache.get("pickled"), pickled)
same(cache.get("none", "default"), "default")
same([cache.add("pickled", 1), cache.add("new", "é"), cache.get("new")], [False, True, "é"])

same([cache.touch("new", None), cache.touch("none", 100), cache.touch("new", 1)], [True, False, True])
deadline = time.monotonic() + 20

cache.set("hits", 1)
same([cache.incr("hits"), cache.incr("hits", 10), cache.decr("hits", 2), cache.get("hits")], [2, 12, 10, 10])
raises(ValueError, cache.incr, "none")

many = {f"key{n}": [n, str(n)] for n in range(200)}
same(cache.set_many(many, 100), [])
same(cache.get_many([*many, "none"]), many)
cache.delete_many(list(many)[1:])
same(cache.get_many(many), {"key0": [0, "0"]})
same([cache.delete("key0"), cache.delete("key0")], [True, False])

while cache.has_key("new"):
    assert time.monotonic() < deadline, "A key outlived the timeout that touch gave it"
    time.sleep(0.02)

same(cache.clear(), True)
same(cache.get_many(["pickled", "hits"]), {})
cache.set("left", 7, None)
