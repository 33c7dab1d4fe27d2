"""`serve`: answer lookups over HTTP, and serve the review page."""

import asyncio
import logging
import os
import threading
import webbrowser
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from parker_stream.cli.connection import load_settings, stop_on_signals
from parker_stream.cli.inputs import load_repairer, read_classes, read_named, record_files, reporting
from parker_stream.cli.terminal import hide
from parker_stream.engine.repair import Repairer
from parker_stream.errors import UsageError
from parker_stream.extras import require_extra
from parker_stream.formats.links import LinkFile
from parker_stream.formats.overrides import OverrideFile
from parker_stream.records.overrides import require_overrides
from parker_stream.serve.catalog import Catalog
from parker_stream.serve.file_catalogs import FileCatalog, LinkedFileCatalog
from parker_stream.serve.replica import Replica
from parker_stream.stream.kafka.cluster import Cluster

log = logging.getLogger("parker")


def main(arguments: Namespace) -> None:
    require_extra("serve", "`serve`", "starlette", "uvicorn")
    from parker_stream.serve.guard import Access, is_loopback
    from parker_stream.serve.server import listen, serve

    repairer, host = load_repairer(arguments.spec, arguments.model), arguments.host
    token, read_token = (os.environ.get(name) or None for name in ("PARKER_TOKEN", "PARKER_READ_TOKEN"))
    if not (token or read_token) and (not is_loopback(host) or arguments.allow_host):
        raise UsageError("others could read every record. Set PARKER_TOKEN to a long random text first.")
    if token and token == read_token:
        raise UsageError("PARKER_READ_TOKEN is the same as PARKER_TOKEN, and so could write. Give it another text.")
    hide(filter(None, (token, read_token)))
    hosts = [name.lower() for name in arguments.allow_host] if is_loopback(host) or arguments.allow_host else None
    with ExitStack() as stack:
        listener = stack.enter_context(listen(host, arguments.port))
        catalog = _catalog(repairer, arguments, stack)
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        log.info("the review page is at %s", url)
        if arguments.open:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        stop_on_signals()  # the server raises its signal again once it has stopped
        asyncio.run(serve(catalog, listener, Access(token, read_token, hosts, arguments.user_header)))


def _catalog(repairer: Repairer, arguments: Namespace, stack: ExitStack) -> Catalog:
    spec, paths, file = repairer.spec, arguments.data + arguments.files, None
    if not paths and not arguments.sources:
        if arguments.overrides or arguments.links:
            name = "overrides" if arguments.overrides else "links"
            raise UsageError(f"--{name} goes with --data. On Kafka, {name} are kept in a topic.")
        settings = load_settings(spec, arguments)
        cluster = Cluster(settings)
        cluster.require_reachable()
        return Replica(repairer, settings, cluster, stack)
    if arguments.overrides:
        require_overrides(spec)
        file = OverrideFile(spec, Path(arguments.overrides))
        file.refresh()
    with reporting(arguments) as report:
        files = record_files(spec, paths, arguments)
        if not spec.has_links:
            return FileCatalog(repairer, read_classes(spec, files, arguments, report, to_explain=True), file)
        links = LinkFile(spec, arguments.links) if arguments.links else None
        return LinkedFileCatalog(repairer, read_named(spec, files, arguments, report, to_explain=True), file, links)
