from tests.files.fuzz import faults


def test_a_spoilt_file_gives_a_result_or_an_input_error(tmp_path):
    assert list(faults(tries=3, seed=32, folder=tmp_path)) == []
