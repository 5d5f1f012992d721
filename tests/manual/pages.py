"""Find the code blocks of the documentation, and run them.

A page's ``python`` and ``bash`` blocks run in order in one folder. Python blocks share their variables;
each bash block is a shell of its own. A comment on the line before a block may say:

    <!-- needs: data, metricwb-geo -->    the public data, as data/, or installed packages
    <!-- run by: ci -->                   it installs, tests or benchmarks, so .ci/run covers it instead

A ``text`` block directly after such a block is what that block prints.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import distributions
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
RUNNABLE = ("python", "bash")
SHOWN = ("text", "toml", "json", "csv", "math", "bibtex")

END_OF_BLOCK = "\x1e"

_DRIVER = """
def _run():
    import json, subprocess, sys
    for language, code, where, line in json.loads(sys.argv.pop()):
        if language == "python":
            exec(compile("\\n" * line + code, where, "exec"), globals())
        elif subprocess.run(["bash", "-euo", "pipefail", "-c", code]).returncode:
            sys.exit(f"the block at {where}:{line} failed")
        print(end=chr(0x1E), flush=True)
_run()
"""


class Block(NamedTuple):
    language: str
    code: str
    line: int
    needs: tuple[str, ...]
    by_ci: bool
    output: "Block | None" = None


def pages():
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


def examples():
    """The example scripts that no page runs."""
    commands = "".join(block.code for page in pages() for block in runnable(page))
    scripts = sorted(ROOT.glob("docs/examples/*.py"))
    return [path for path in scripts if f"python docs/examples/{path.name}" not in commands]


def runnable(path):
    return [block for block in blocks(path) if block.language in RUNNABLE and not block.by_ci]


def blocks(path):
    """Every code block of a page. An example script is one block that runs it."""
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        needs = _needs(r"^# needs:(.*)$", text)
        return [Block("bash", f"python {shlex.quote(str(path))}", 0, needs, False)]
    lines = text.splitlines()
    found, end = [], 0
    for token in MarkdownIt().parse(text):
        if token.type in ("fence", "code_block"):
            start = token.map[0]
            comments = re.search(
                r"(\s*<!--((?!-->).)*-->)*\s*\Z", "\n".join(lines[max(0, start - 4) : start])
            )[0]
            needs = _needs(r"<!-- needs:(.*?)-->", comments)
            language = (token.info.split() or [""])[0]
            found.append(Block(language, token.content, start + 1, needs, "<!-- run by: ci -->" in comments))
            if language == "text" and len(found) > 1 and not "".join(lines[end:start]).strip():
                found[-2] = found[-2]._replace(output=found[-1])
            end = token.map[1]
    return found


def data_files(data, pattern="*"):
    """The files of a folder of data by name, and those of ``make data`` that it lacks."""
    return {file.name: file for folder in (ROOT / "data", data) for file in folder.glob(pattern)}


def lacking(block, data):
    """The packages and data files that a block needs and that are not here."""
    installed = {package.name.replace("_", "-").lower() for package in distributions()}
    absent = set(block.needs) - installed - {"data"}
    if "data" in block.needs:
        scripts = re.findall(r"docs/examples/\w+\.py", block.code)
        code = block.code + "".join((ROOT / script).read_text(encoding="utf-8") for script in scripts)
        files = re.findall(r"(?<![\w/.-])data/([\w./*-]+)", code) or ["*"]
        absent |= {f"data/{name}" for name in files if not any(data_files(data, name))}
    return absent


def ready(path, data):
    """The blocks of a page that can run here, and what the others lack.

    A block may build on earlier ones. So once a block lacks a data file, no later one that needs data runs.
    """
    chosen, absent = [], set()
    for block in runnable(path):
        absent |= lacking(block, data)
        unmet = {name.split("/")[0] for name in absent}
        if unmet.isdisjoint(block.needs):
            chosen.append(block)
    return chosen, absent


def furnish(folder, data):
    """Put in a folder what the pages use of a clone: the examples and the data."""
    shutil.copytree(ROOT / "docs" / "examples", folder / "docs" / "examples")
    (folder / "data").mkdir()
    for name, file in data_files(data).items():
        (folder / "data" / name).symlink_to(file)


def printed(finished):
    """What each block printed, without spaces at the ends of lines."""
    parts = finished.stdout.split(END_OF_BLOCK)[:-1]
    return ["".join(line.rstrip() + "\n" for line in part.strip("\n").splitlines()) for part in parts]


def run(path, chosen, folder, stand_ins=None):
    """Run blocks in a process of their own, with this environment's commands first on the path.

    ``stand_ins`` is the folder of preloaded.py, whose programs start sooner.
    """
    python = [stand_ins / "python-c"] if stand_ins else [sys.executable, "-c"]
    programs = filter(None, [stand_ins, Path(sys.executable).parent, os.environ["PATH"]])
    environment = os.environ | {"PATH": os.pathsep.join(map(str, programs)), "MPLBACKEND": "Agg"}
    script = json.dumps([(block.language, block.code, str(path), block.line) for block in chosen])
    return subprocess.run(
        [*python, _DRIVER, script],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )


def not_covered(code, ci_script, makefile, tests):
    """The commands of a block that CI does not run, given the text of its script, Makefile and tests."""
    ci = _commands(ci_script)
    targets = {word for words in ci if words[0] == "make" for word in words[1:]}
    everything = " ".join(word for words in ci + _commands(makefile) for word in words)

    def covered(words):
        scripts = [word for word in words if re.match(r"(\./)?(tests|\.ci)/", word)]
        if words[0] == "make":
            return {word for word in words[1:] if "=" not in word} <= targets
        if "install" in words and "pip" in map(os.path.basename, words):
            local = [word.split("[")[0] for word in words if re.match(r"\./|plugins/", word)]
            return "pip install" in everything and all((ROOT / path).exists() for path in local)
        if "pytest" in map(os.path.basename, words) or scripts == [".ci/run"]:
            return "pytest" in everything and all((ROOT / path.split("::")[0]).exists() for path in scripts)
        if scripts:
            return all((ROOT / path).exists() and Path(path).stem in everything + tests for path in scripts)
        return words[0] in ("cd", "export", "source", ".") or words[:2] == ["git", "clone"] or "venv" in words

    return [shlex.join(words) for words in _commands(code) if not covered(words)]


def _commands(code):
    """The words of each command, without comments and leading variables."""
    lines = re.split(r"\n|&&|;", re.sub(r"(^|\s)#.*", "", code.replace("\\\n", " ")))
    split = (re.sub(r"^(\s*\w+=\S*)*|[\"']", "", line).split() for line in lines)
    return [words for words in split if words]


def _needs(pattern, text):
    return tuple(
        name.strip() for names in re.findall(pattern, text, re.MULTILINE) for name in names.split(",")
    )
