from benchmarks import coverage


def test_the_table_has_a_row_for_each_case_that_was_asked_for(capsys):
    coverage.main(["--only", "gapped", "--draws", "3", "--processes", "1"])
    heading, *rows = capsys.readouterr().out.splitlines()
    assert heading.split() == ["values", "given", "chi2", "mean", "worst"]
    assert [row[:36].strip() for row in rows] == ["eta -> 0, a gapped energy", "L -> infinity, gapped"]
    assert all(row[36:].split()[0] == "3" and float(row.split()[-1]) > 0 for row in rows)
