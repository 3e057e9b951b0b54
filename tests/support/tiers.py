"""Which tests `--tier` picks. A new test falls into place by its folder and by the servers that it asks for."""

import re

# `quick` leaves out tests in these folders, tests with these fixtures or parameters, and tests that are marked slow.
_SLOW_FOLDERS = {"acceptance", "integration/diagnostics", "slurm", "launchers", "lines", "operations", "rsync", "web"}
_SERVERS = {"bisched", "browser", "cluster", "dask", "moto", "postgres", "postgresql", "rig", "ssh"}

# `oldest` runs on the oldest releases that the pins allow. It takes tests whose ids match, for each dependency.
_USERS_OF = {
    "alembic": r"test_migrations.*sqlite",
    "apprise": r"test_alerts.py::test_a_storm",
    "apscheduler, cronsim, tzlocal": r"test_cron|test_trigger",
    "asyncssh": r"only_asyncssh_reads|a_lost_connection_is_made_again.*upload",
    "clustershell, openpyxl, pydantic, python-dateutil": r"unit/formats/",
    "distributed": r"test_dask.py::test_(bytes_go|a_command|a_scheduler|a_worker_with_another|a_worker_that_is_killed)",
    "fastapi, uvicorn": r"web/test_guard|web/test_api.py::test_(bad_input|a_standby|the_read_only)",
    "fsspec, s3fs, xxhash": r"test_each_name_reaches|test_requester_pays|test_an_archive_is_a_source",
    "jinja2, rich, typer": r"test_help|test_the_commands_of_a_page_work.(quickstart|watch)|can_complete",
    "networkx, numba, numpy": r"test_lemmas|test_small_cases",
    "prometheus-client": r"metrics_tell_the_story",
    "psutil": r"test_local",
    "psycopg, sqlalchemy": r"store/test_contract",
}


def _is_quick(item):
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    asked = {*getattr(item, "fixturenames", ()), *(value for value in parameters if isinstance(value, str))}
    path = item.nodeid.partition("::")[0]
    in_slow_folder = path.startswith("tests/") and any(f"/{folder}/" in path for folder in _SLOW_FOLDERS)
    return not (asked & _SERVERS or in_slow_folder or item.get_closest_marker("slow"))


def select(tier, items):
    if tier == "quick":
        return list(filter(_is_quick, items))
    if tier == "oldest":
        found = {names: [item for item in items if re.search(ids, item.nodeid)] for names, ids in _USERS_OF.items()}
        assert all(found.values()), f"no test is left for {[names for names in found if not found[names]]}"
        chosen = set().union(*found.values())
        return [item for item in items if item in chosen]
    return items
