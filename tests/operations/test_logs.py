from tests.operations.releases import everything, publish_all
from tests.server.helpers import column

LOG_EVERYTHING = {
    "log_statement": "all",
    "log_min_duration_statement": 0,
    "log_min_messages": "debug1",
    "log_error_verbosity": "verbose",
    "log_parameter_max_length_on_error": -1,
    "shared_preload_libraries": "auto_explain,pg_stat_statements",
    "pg_stat_statements.track": "all",
    "auto_explain.log_min_duration": 0,
    "auto_explain.log_nested_statements": "on",
    "auto_explain.log_verbose": "on",
}


def test_no_key_reaches_the_log_or_the_statement_statistics(new_cluster):
    cluster = new_cluster(LOG_EVERYTHING)
    db = publish_all(cluster.database().install())
    everything(db.analyst)
    db.admin.execute("CREATE EXTENSION pg_stat_statements")
    keys = column(db.admin, "SELECT key FROM overlook_private.keys")
    log = (
        cluster.log.read_bytes() + "".join(column(db.admin, "SELECT query FROM pg_stat_statements")).encode()
    )
    assert b"INSERT INTO overlook_private.keys" in log, "nested statements should have been logged"
    assert len(keys) == 4
    for part in (key[8:16] for key in keys):
        assert not [form for form in (part, part.hex().encode(), repr(part)[2:-1].encode()) if form in log]
