"""The tests that only `make test-all` runs, so that `make test` stays short on a slow machine.

Each repeats, with other parameters, a check that `make test` also makes.
"""

LONG = (
    "test_correlations_are_exact[whole-scatter]",
    "test_correlations_are_exact[open-tiles-",
    "test_correlations_are_exact[corners-",
    "test_correlations_are_exact[honeycomb-scatter]",
    "test_correlations_are_exact[spins-scatter]",
    "test_dask.py::test_every_placement_gives_the_same_bits[1-worker-",
    "test_a_scan_with_correlations_and_loops_gives_the_same_bits[1-worker-",
    "test_boundary_data_passes_through_neither_client_nor_scheduler[scatter-",
    "test_every_observable_is_exact[odd-and-open-scatter]",
    "test_models.py::test_averages_are_exact[negative-hopping-divided-",
    "test_cells_with_several_sites_agree_across_walls_in_space[honeycomb-scatter]",
    "test_cells_with_several_sites_agree_across_walls_in_space[kagome-strings]",
    "test_sampling.py::test_averages_are_exact[doubled-rungs-",
    "test_sampling.py::test_averages_are_exact[space-",
    "test_sampling.py::test_averages_are_exact[time-scatter]",
    "test_sampling.py::test_averages_are_exact[corners-",
    "test_sampling.py::test_averages_are_exact[cubic-scatter]",
    "test_sampling.py::test_averages_are_exact[cubic-divided-scatter]",
    "test_sampling.py::test_averages_are_exact[tiles-scatter]",
    "test_sampling.py::test_averages_are_exact[thin-scatter]",
    "test_loops_alone_are_exact[doubled-rungs]",
    "test_loops_alone_are_exact[cubic]",
    "test_wide_tiles_agree_with_the_undivided_lattice[square-",
    "test_wide_tiles_agree_with_the_undivided_lattice[triangular-scatter]",
    "test_the_bias_of_a_coarse_clock_falls_with_the_tick[scatter]",
    "test_an_unbalanced_boundary_update_is_caught[thin]",
    "test_error_bars_are_honest_over_many_seeds[strings-domains2-",
    "test_a_scan_on_workers_ends_with_the_same_bits_after_a_signal[15]",
    "test_a_signal_to_all_processes_checkpoints_and_exits_75[10]",
    "test_a_short_fault_campaign[scatter]",
    "test_a_disk_that_fills_at_any_write_stops_the_run_and_it_resumes[122]",
)
