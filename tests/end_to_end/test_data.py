"""import, generate and info."""

import os
import resource
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from harness import cubimax, import_refused, learnable_images, refused, solve, within_memory, write_idx


@pytest.fixture
def idx():
    pixels, labels = learnable_images(40, seed=2, shape=(18, 16))
    labels = np.array([2, 10, 7], dtype=np.uint8)[labels]
    for suffix in ["", ".gz"]:
        write_idx("images" + suffix, pixels)
        write_idx("labels" + suffix, labels)
    return pixels, labels


@pytest.mark.parametrize("ranks", [1, 3])
def test_import_takes_either_order_gzipped_or_not(idx, ranks):
    pixels, labels = idx
    cubimax("import", "labels.gz", "images", "--test", "images.gz", "labels", "--output", "new/out.h5", ranks=ranks)
    with h5py.File("new/out.h5") as file:
        assert file.attrs["format_version"] == 1
        for split in ["train", "test"]:
            features, stored = file[f"{split}/features"], file[f"{split}/labels"]
            assert features.dtype == np.uint8
            assert np.array_equal(features, pixels)
            assert features.attrs["scale"] == 1 / 255
            assert list(stored.attrs["classes"]) == ["2", "7", "10"]
            assert np.array_equal(np.array([2, 7, 10])[stored[:]], labels)
    text = cubimax("info", "new/out.h5", ranks=ranks).stdout
    assert text.count("40 rows of 18x16 uint8") == 2
    assert "3: 2, 7, 10" in text


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "f4", "f8"])
def test_import_keeps_every_idx_type_exactly(dtype):
    values = (np.random.default_rng(0).uniform(-1, 1, (6, 2, 3, 3)) * 2.0 ** (8 * int(dtype[1]) - 1)).astype(dtype)
    labels = np.array([-1, 1] * 3, dtype=dtype)
    cubimax("import", write_idx("a", values), write_idx("b", labels), "--output", "out.h5")
    with h5py.File("out.h5") as file:
        assert np.array_equal(file["train/features"], values)
        assert list(file["train/labels"].attrs["classes"]) == ["-1", "1"]


@pytest.mark.parametrize(
    ("name", "damage", "word"),
    [
        ("images", lambda content: content[:-1], "truncated"),
        ("images", lambda content: content[:9], "truncated"),
        ("images.gz", lambda content: content[: len(content) // 2], "truncated"),
        ("images.gz", lambda content: content[:-3], "truncated"),
        ("images.gz", lambda content: content[:-8] + b"\0\0\0\0" + content[-4:], "damaged"),
        ("images", lambda content: content + b"x", "goes on"),
        ("images", lambda _: b"", "not an IDX file"),
        ("images", lambda _: b"a,b\n1,2\n", "not an IDX file"),
        ("images", lambda content: content[:8] + struct.pack(">II", 2**32 - 1, 2**32 - 1), "header"),
    ],
)
@pytest.mark.usefixtures("idx")
def test_a_damaged_file_is_named_and_an_earlier_output_survives(name, damage, word):
    cubimax("import", "images", "labels", "--output", "out.h5")
    Path(name).write_bytes(damage(Path(name).read_bytes()))
    import_refused(name, "labels", naming=[name, word])


def test_files_that_do_not_belong_together_are_refused(idx):
    pixels, labels = idx
    import_refused("images", write_idx("few", labels[:39]), naming=["40 images", "39 labels"], ranks=2)
    import_refused("images", "images.gz", naming=["both hold images"])
    import_refused("images", naming=["label file"])
    import_refused("images", "missing", naming=["missing"])
    import_refused("images", "labels", "--test", write_idx("small", pixels[:, :9]), "labels", naming=["9x16"])
    import_refused("images", "labels", "--test", "images", write_idx("other", labels + 1), naming=["label 3"])
    holes = pixels.astype("f4")
    holes[17, 0, 1] = np.nan
    import_refused(write_idx("holes", holes), "labels", naming=["row 17", "column 1", "NaN"])


@pytest.mark.usefixtures("idx")
def test_a_failed_write_leaves_nothing():
    write_idx("images", np.zeros((40, 1024, 1024), dtype=np.uint8))
    limit = 20 << 20
    import_refused(
        "images",
        "labels",
        naming=["out.h5", "can't be written"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )


@pytest.mark.usefixtures("idx")
def test_only_our_own_data_sets_are_replaced_unasked():
    refused("import", "images", "labels", "--output", "labels", "--overwrite", naming=["both an input"])
    Path("out.h5").write_text("notes")
    import_refused("images", "labels", naming=["--overwrite"])
    cubimax("import", "images", "labels", "--output", "out.h5", "--overwrite")
    cubimax("import", "images", "labels", "--output", "out.h5")


def test_generate_depends_on_the_seed_and_not_on_the_ranks():
    def rows(seed, ranks):
        cubimax("generate", "synthetic", "--samples", 5000, "--seed", seed, "--output", "out.h5", ranks=ranks)
        with h5py.File("out.h5") as file:
            return file["train/features"][:]

    first = rows(1, 1)
    assert first.shape == (5000, 2)
    assert np.allclose(np.quantile(first, [0, 0.5, 1], axis=0).T, [0.5, 1, 1.5], atol=0.03)
    assert np.array_equal(first, rows(1, 2))
    assert not np.array_equal(first, rows(2, 1))
    refused("generate", "synthetic", "--samples", 0, "--output", "out.h5", naming=["--samples"])


@pytest.mark.parametrize("kind", ["images", "sparse"])
def test_generated_rows_follow_from_the_seed_alone(kind):
    def values(seed, ranks):
        cubimax("generate", kind, "--samples", 700, "--seed", seed, "--output", "out.h5", ranks=ranks)
        with h5py.File("out.h5") as file:
            assert file["test/labels"].shape == (140,)
            return file["train/features" if kind == "images" else "train/features/indices"][:]

    first = values(1, 1)
    assert np.array_equal(first, values(1, 2))
    assert not np.array_equal(first, values(2, 1))


def test_generated_images_can_be_learned():
    cubimax("generate", "images", "--samples", 3000, "--output", "out.h5")
    with h5py.File("out.h5") as file:
        assert (file["train/features"].shape, file["train/features"].dtype) == ((3000, 1, 28, 28), np.uint8)
        assert set(file["train/labels"][:]) == set(range(10))
    run = solve("--problem", "adversarial", "--data", "out.h5", "--max-epochs", 5, ranks=2)
    assert run.summary["test"]["accuracy"] > 0.8


def test_an_idx_header_that_claims_billions_of_rows_allocates_nothing():
    Path("images").write_bytes(struct.pack(">HBBIII", 0, 8, 3, 2**32 - 1, 28, 28))
    Path("labels").write_bytes(struct.pack(">HBBI", 0, 8, 1, 2**32 - 1))
    import_refused("images", "labels", naming=["truncated"], preexec_fn=within_memory)


def test_a_lone_process_needs_no_scratch_folder(synthetic):
    # Processes that start side by side would race for it.
    Path("file").touch()
    unusable = str(Path("file/folder").absolute())
    cubimax("info", synthetic[-1], env={**os.environ, "TMPDIR": unusable, "OMPI_MCA_orte_tmpdir_base": unusable})
