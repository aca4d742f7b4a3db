"""A write that fails says where and why, and one that is killed leaves nothing for long."""

import errno
import os
import sys

import pytest
from support.helpers import python, succeeds

from astro_xi.io import paths
from astro_xi.io.paths import write_atomically

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits and locks")


def writing(content):
    return lambda stream: stream.write(content)


@posix
@pytest.mark.slow
def test_every_writer_names_its_file_and_the_cause(tmp_path):
    pytest.importorskip("h5py")
    code = """
        import resource, warnings
        box, bins = ax.PeriodicBox(100), ax.Bins(s=np.linspace(1, 20, 101), mu=100)
        data = ax.mocks.Poisson(1e-3).draw(box, rng=1)
        result = ax.correlate(data, bins=bins, window=box)
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
        writers = [lambda x=x: result.write("out", format=x) for x in ("fits", "lsstypes")]
        writers.append(lambda: result.write("out", format="pycorr-bins"))
        writers.append(lambda: ax.Footprint(np.arange(49152.0)).write("out"))
        writers.append(lambda: result.to_table().write("out", format="ascii.ecsv"))
        for write in writers:
            try:
                write()
            except OSError as error:
                print(error.errno, error.strerror)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            ax.correlate(data, bins=bins, window=box, cache="kept")
        print(heard[0].message)
    """
    *errors, warning = succeeds(python(code, cwd=tmp_path)).splitlines()
    cause = os.strerror(errno.EFBIG)
    assert errors == [f"{errno.EFBIG} could not write out: {cause}"] * 5
    assert "could not write kept/" in warning
    assert cause in warning
    assert not list(tmp_path.rglob(".*"))


def test_an_error_without_a_number_is_named_and_a_bug_is_not(tmp_path):
    def failing(error):
        def write(stream):
            raise error

        return write

    with pytest.raises(OSError, match=r"could not write .*out: no reason"):
        write_atomically(tmp_path / "out", failing(OSError("no reason")), overwrite=False)
    with pytest.raises(RuntimeError, match=r"^a bug$"):
        write_atomically(tmp_path / "out", failing(RuntimeError("a bug")), overwrite=False)
    assert not list(tmp_path.iterdir())


@posix
def test_the_next_write_clears_what_a_killed_process_left(tmp_path):
    code = """
        import os
        from astro_xi.io.paths import write_atomically
        write_atomically("out", lambda stream: os.kill(os.getpid(), 9), overwrite=False)
    """
    assert python(code, cwd=tmp_path).returncode == -9
    assert list(tmp_path.glob(".*.part"))
    write_atomically(tmp_path / "out", writing(b"whole"), overwrite=False)
    assert [x.name for x in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_writer_at_work_is_left_alone(tmp_path, monkeypatch, has_locks):
    if not has_locks:
        monkeypatch.setattr(paths, "_take_lock", lambda lock, wait: None)

    def overtaken(stream):
        write_atomically(tmp_path / "out", writing(b"quick"), overwrite=True)
        stream.write(b"slow")

    write_atomically(tmp_path / "out", overtaken, overwrite=True)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"slow"]
    (tmp_path / "out").unlink()
    with pytest.raises(FileExistsError, match="ask to overwrite"):
        write_atomically(tmp_path / "out", overtaken, overwrite=False)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"quick"]
