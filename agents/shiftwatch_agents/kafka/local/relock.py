"""Prints the lock file for a version of Kafka: `python -m` this module, with the version."""

import hashlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path


def lock_lines(version: str) -> Iterator[str]:
    from jgo.maven import MavenContext

    yield f"# Coordinates, bytes and SHA-256. Made by: python -m {__package__}.relock {version}"
    with tempfile.TemporaryDirectory() as scratch:
        maven = MavenContext(repo_cache=Path(scratch), timeout=60)
        kafka = maven.create_dependency(f"org.apache.kafka:kafka_2.13:{version}")
        _, needed = maven.resolver.resolve([kafka])
        slf4j = next(each for each in needed if each.artifactId == "slf4j-api")
        logger = maven.create_dependency(f"org.slf4j:slf4j-simple:{slf4j.version}")
        for jar in [kafka, *needed, logger]:
            content = jar.artifact.resolve().read_bytes()
            coordinates = f"{jar.groupId}:{jar.artifactId}:{jar.version}"
            yield f"{coordinates} {len(content)} {hashlib.sha256(content).hexdigest()}"


if __name__ == "__main__":
    print("\n".join(lock_lines(sys.argv[1])))
