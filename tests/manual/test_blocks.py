import os
import re
import sys

import public_data
import pytest
from manual import preloaded
from manual.pages import (
    ROOT,
    RUNNABLE,
    SHOWN,
    blocks,
    examples,
    furnish,
    not_covered,
    pages,
    printed,
    ready,
    run,
    runnable,
)
from manual.refresh import refresh

# It needs NumPy 1, so CI runs its blocks in a second environment, choosing them by this name.
SECOND_ENVIRONMENT = "metricwb-sklearn-extra"


@pytest.fixture(scope="module")
def stand_ins():
    if sys.platform == "linux":  # Elsewhere, it is not safe to fork with these libraries loaded.
        with preloaded.stand_ins() as folder:
            yield folder
    else:
        yield None


def named(path):
    needs = sorted({need for block in blocks(path) for need in block.needs})
    return " ".join([path.relative_to(ROOT).as_posix(), *needs])


@pytest.mark.parametrize("path", [path for path in pages() + examples() if runnable(path)], ids=named)
def test_the_code_runs(path, tmp_path, stand_ins):
    chosen, missing = ready(path, public_data.folder())
    furnish(tmp_path, public_data.folder())
    is_readme = path == ROOT / "README.md"

    finished = run(path, chosen, tmp_path, None if is_readme else stand_ins)

    assert finished.returncode == 0, finished.stdout[-2000:] + finished.stderr[-4000:]
    if is_readme:
        pairs = [
            (block.output.code, text)
            for block, text in zip(chosen, printed(finished), strict=True)
            if block.output
        ]
        shown, real = zip(*pairs, strict=True)
        assert shown == real, "rewrite it with: python tests/manual/refresh.py README.md"
    if missing:
        excused = {name for name in missing if name.startswith("data/") and not public_data.is_required()}
        is_failure = os.environ.get("CI") and missing - excused - {SECOND_ENVIRONMENT}
        (pytest.fail if is_failure else pytest.skip)(f"some blocks need {', '.join(sorted(missing))}")


@pytest.mark.parametrize("path", pages(), ids=lambda path: path.relative_to(ROOT).as_posix())
def test_no_block_escapes(path):
    for block in blocks(path):
        where = f"{path.name}:{block.line}"
        is_directive = block.language.startswith("{") and "code" not in block.language
        assert is_directive or block.language in RUNNABLE + SHOWN, (
            f"{where}: fence it as python, bash or text"
        )
        if block.by_ci:
            tests = "".join(file.read_text() for file in ROOT.glob("tests/benchmarks/test_*.py"))
            sources = ((ROOT / name).read_text() for name in (".ci/run", "Makefile"))
            assert block.language == "bash", where
            assert not_covered(block.code, *sources, tests) == [], f"{where}: CI does not run these"
        elif block.language in RUNNABLE and re.search(r"(?<![\w/.-])data/", block.code):
            assert "data" in block.needs, f"{where}: mark it with <!-- needs: data -->"


def test_ci_runs_the_blocks_of_the_second_environment():
    assert re.search(rf"tests/manual.*-k .?{SECOND_ENVIRONMENT}", (ROOT / ".ci" / "run").read_text())


@pytest.mark.parametrize(
    ("last", "passes"),
    [
        ("```python\nassert open('note').read() == word + '\\n'\n```", True),
        ("```python\nassert word == 'other'\n```", False),
        ("```python\nimport os\nos.kill(os.getpid(), 9)\n```", False),
        ("```bash\nmetricwb --version | grep -q '^metricwb, version'\n```", True),
        ("```bash\nmetricwb fit absent.csv --k 1\n```", False),
        ("- In a list:\n\n  ```bash\n  false | cat\n  true\n  ```", False),
    ],
)
def test_blocks_share_a_folder_and_variables_and_can_fail(last, passes, tmp_path, stand_ins):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nword = 'hi'\n```\n\n```bash\necho hi > note\n```\n\n{last}\n")
    for programs in (None, stand_ins):
        assert (run(page, blocks(page), tmp_path, programs).returncode == 0) is passes


def test_a_marker_belongs_to_the_next_block_alone(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "<!-- needs: data, a-b -->\n```bash\n```\n```bash\n```\n<!-- run by: ci -->\n\n```bash\n```\n"
    )
    assert [(block.needs, block.by_ci) for block in blocks(page)] == [
        (("data", "a-b"), False),
        ((), False),
        ((), True),
    ]


def test_the_ci_marker_excuses_only_what_ci_runs():
    code = "make test  # all\nmake demo\npip install ./absent\nmetricwb fit x.csv\npython tests/absent.py"
    left = not_covered(code, "# make demo\nCI=1 make test", "test:\n\tpip install .", "")
    assert [command.split()[-1] for command in left] == ["demo", "./absent", "x.csv", "tests/absent.py"]


def test_a_missing_file_skips_its_block_and_the_later_ones_that_need_data(tmp_path):
    page, marked = tmp_path / "page.md", "<!-- needs: data -->\n```bash\n{}\n```\n"
    commands = ["cat data/here.csv", "cp data/a.csv b", "cat b"]
    page.write_text("".join(map(marked.format, commands)) + "```bash\ntrue\n```\n")
    (tmp_path / "here.csv").touch()
    chosen, missing = ready(page, tmp_path)
    assert [block.code for block in chosen] == ["cat data/here.csv\n", "true\n"]
    assert missing == {"data/a.csv"}
    (tmp_path / "a.csv").touch()
    assert ready(page, tmp_path) == (runnable(page), set())


def test_a_refresh_rewrites_outputs_and_pictures_and_nothing_else(tmp_path):
    text = "```python\nprint('a  ')\n```\n\n```text\n{}```\n\n"
    text += "```bash\necho new | tee x.png\n```\n\n```text\n{}```\n"
    rest = "\n```bash\necho\n```\n\nNot an output:\n\n```text\nold\n```\n![](x.png)\n"
    page = tmp_path / "page.md"
    page.write_text(text.format("old\nold\n", "") + rest)
    refresh(page)
    assert page.read_text() == text.format("a\n", "new\n") + rest
    assert (tmp_path / "x.png").read_text() == "new\n"
