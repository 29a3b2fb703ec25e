import os
import stat

import pytest
from support import WAVE, lrx_cli, written

from lrx.errors import ComputationError
from lrx.runs.files import atomic


def write(path, text="new"):
    with atomic(path) as file:
        file.write(text)


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_prediction_goes_through_a_link_into_a_private_file(tmp_path):
    lrx_cli("fit", written(tmp_path, WAVE), "--no-plots", "--out", tmp_path)
    (tmp_path / "points.csv").write_text("t,x\n0,0\n")
    link, target = tmp_path / "link.csv", tmp_path / "target.csv"
    target.write_text("stale")
    target.chmod(0o600)
    link.symlink_to("target.csv")
    lrx_cli("predict", tmp_path / "result.json", tmp_path / "points.csv", "--out", link)
    assert link.is_symlink()
    assert target.read_text().startswith("t,x,")
    assert mode(target) == 0o600


def test_a_chain_of_links_to_a_file_that_is_yet_to_be(tmp_path):
    (tmp_path / "far").mkdir()
    (tmp_path / "first").symlink_to("far/second")
    (tmp_path / "far" / "second").symlink_to("file")
    write(tmp_path / "first")
    assert (tmp_path / "far" / "file").read_text() == "new"


def test_a_loop_of_links_is_an_error(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(ComputationError, match=r"Cannot write .*loop"):
        write(tmp_path / "loop")
    assert (tmp_path / "loop").is_symlink()


@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o664, 0o755, 0o444])
def test_permissions_stay_and_the_draft_is_private(tmp_path, permissions):
    path = tmp_path / "file"
    path.touch()
    path.chmod(permissions)
    os.utime(path, (0, 0))
    with atomic(path):
        assert [mode(draft) for draft in tmp_path.glob(".*")] == [0o600]
    assert mode(path) == permissions
    assert path.stat().st_mtime > 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_owner_and_group_stay(tmp_path):
    path = tmp_path / "file"
    path.touch()
    os.chown(path, 54321, 12345)
    write(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (54321, 12345)


def test_a_new_file_obeys_the_umask_and_may_have_the_longest_name(tmp_path):
    (tmp_path / "plain").touch()
    write(path := tmp_path / ("x" * 255))
    assert mode(path) == mode(tmp_path / "plain")


def test_a_failure_leaves_the_links_target_whole(tmp_path):
    (tmp_path / "target").write_text("old")
    (tmp_path / "link").symlink_to("target")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "link") as file:
        file.write("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"target": "old", "link": "old"}


def test_an_open_descriptor_is_written_to(tmp_path):
    with open(tmp_path / "log", "a") as log:
        print("old", file=log, flush=True)
        write(f"/dev/fd/{log.fileno()}")
    assert (tmp_path / "log").read_text() == "old\nnew"
