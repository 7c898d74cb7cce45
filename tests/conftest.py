from hypothesis import HealthCheck, settings

from hmmcr.kernels import first_fit, paths

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    """Compile before any worker starts, and so that no test finds the notice of it in what it reads."""
    first_fit.compile_on_two_cores()
    for kernel in (*first_fit.HERE, *first_fit.ELSEWHERE, paths.smooth, paths.trace_paths):
        kernel.ready()
