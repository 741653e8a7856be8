from pyfreq.dynamics.compiled import compiled


def test_a_function_still_compiles_where_there_is_nowhere_to_cache_it(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])

    @compiled()
    def double(value):
        return 2 * value

    assert double(21) == 42 and double.signatures
