from fgaops.openfga.metrics import ServerHealth


def note(health, url, *, good=0, bad=0):
    for failed in [False] * good + [True] * bad:
        health.note(url, failed=failed)


def test_a_busy_server_does_not_hide_a_dead_one():
    health = ServerHealth()
    note(health, "http://busy", good=1000, bad=100)
    assert health.count_failing() == 0
    note(health, "http://dead", bad=2)
    note(health, "http://flaky", good=8, bad=2)
    assert health.count_failing() == 2


def test_only_the_last_five_minutes_count():
    now = 0
    health = ServerHealth(lambda: now)
    note(health, "http://a", good=1000)
    now = 200
    note(health, "http://a", bad=5)
    assert health.count_failing() == 0
    now = 301
    assert health.count_failing() == 1
    now = 501
    assert health.count_failing() == 0
