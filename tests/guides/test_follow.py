"""A guide's test can fail: when a command does, and when the page shows other output."""

import pytest

from tests.guides.follow import follow

PAGE = """
<!-- not run: it needs a radio -->
```sh
false
```

```toml
# it.toml
name = 'PORT'
```

```sh
sleep 100 &
kept=yes
```

```sh
cat it.toml; echo "kept:   $kept, and more"; COMMAND
```

```text
name = '7'
kept: SHOWN... more
```
"""


def followed(folder, command, shown):
    (folder / "page.md").write_text(PAGE)
    return follow(folder / "page.md", folder, {"PORT": 7, "COMMAND": command, "SHOWN": shown})


def test_files_are_saved_and_the_blocks_share_a_shell(tmp_path):
    first, second = followed(tmp_path, "true", "yes")
    assert first == "" and "name = '7'" in second


@pytest.mark.parametrize(
    ("command", "shown", "reason"), [("false", "yes", "status 1"), ("true", "no", "the page shows")]
)
def test_a_page_that_is_wrong_fails(tmp_path, command, shown, reason):
    with pytest.raises(AssertionError, match=reason):
        followed(tmp_path, command, shown)
