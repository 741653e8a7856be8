from tests.parallel.conftest import long_case

__all__ = ["long_case"]
