from threadpoolctl import threadpool_info, threadpool_limits

from vbmi_cli.engine.threads import one_blas_thread


def limits():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_the_first_thread_out_leaves_the_limit_for_the_others():
    with threadpool_limits(2):
        first, second, before = one_blas_thread(), one_blas_thread(), limits()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert limits() == {1}
        second.__exit__(None, None, None)
        assert limits() == before
