from tests.support import on_ranks


def test_shares_cover_the_work_and_shared_arrays_are_freed():
    on_ranks(
        3,
        """
        import numpy as np
        from tomo_hpc import parallel
        from tomo_hpc.parallel import memory

        cost = np.arange(1000.0)
        share = parallel.balanced_share(cost)
        assert np.array_equal(parallel.gather_all(cost[share]), cost)
        assert abs(cost[share].sum() / cost.sum() - 1 / 3) < 0.005

        kept = parallel.once_per_node(lambda: np.arange(500_000.0) + parallel.rank())[100:]
        for value in range(5):
            made = parallel.once_per_node(lambda: {"a": np.full(500_000, value)})["a"]
            assert (made == value).all() and not made.flags.writeable
        assert np.array_equal(kept, np.arange(100, 500_000))
        assert len(memory._windows) == 3
        """,
    )
