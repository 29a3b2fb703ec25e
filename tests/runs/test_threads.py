from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from lrx.threads import one_blas_thread


def limits():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def limited():
    with one_blas_thread():
        return limits()


def test_any_thread_can_limit_blas_and_leaves_it_as_it_was():
    before = limits()
    with ThreadPoolExecutor(1) as pool:
        assert limited() == pool.submit(limited).result() == limited() <= {1}
        assert limits() == before
