"""S3, which shows an object only once it is whole, but keeps the parts of one that never was."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from qproxip_services.stores.files.objects import Objects
from qproxip_services.stores.files.scratch import pieces_of

# Each part, and each read, is held in memory. S3 takes 10,000 parts.
_BLOCK_BYTES = 16 << 20
# A log is replaced twice a second, and reading one takes far less.
_MOST_READS = 5


class S3(Objects):
    def write(self, folder: str, name: str, pieces: Iterable[bytes]) -> None:
        """A file that is closed would be committed, even after its source had failed."""
        with self._reaching():
            file = self._system.open(self._path(folder, name), "wb", block_size=_BLOCK_BYTES)
            try:
                for piece in pieces:
                    file.write(piece)
                file.close()
            except BaseException:
                file.closed = True
                file.discard()
                raise

    def read(self, folder: str, name: str) -> Iterator[bytes]:
        """An object that is replaced between its opening and its first block is opened again."""
        from s3fs.utils import FileExpired

        with self._reaching():
            for reads_left in reversed(range(_MOST_READS)):
                with self._system.open(self._path(folder, name), block_size=_BLOCK_BYTES) as file:
                    pieces = pieces_of(file)
                    try:
                        yield next(pieces, b"")
                    except FileExpired:
                        if reads_left:
                            continue
                        raise
                    yield from pieces
                    return

    def copy(self, source: tuple[str, str], target: tuple[str, str]) -> None:
        with self._reaching():
            self._system.cp_file(self._path(*source), self._path(*target))

    def _unfinished(self, *folder: str) -> Iterator[dict[str, Any]]:
        """The uploads that were begun in that folder, or in any, as the arguments that name one."""
        bucket, prefix, _ = self._system.split_path(self._path(*folder))
        place = {"Bucket": bucket, "Prefix": f"{prefix}/"}
        while True:
            page = self._system.call_s3("list_multipart_uploads", **place)
            for upload in page.get("Uploads", []):
                yield {"Bucket": bucket, "Key": upload["Key"], "UploadId": upload["UploadId"]}
            if not page.get("IsTruncated"):
                return
            place["KeyMarker"] = page.get("NextKeyMarker", "")
            place["UploadIdMarker"] = page["NextUploadIdMarker"]

    def delete(self, folder: str) -> None:
        super().delete(folder)
        with self._reaching():
            for upload in list(self._unfinished(folder)):
                with suppress(FileNotFoundError):
                    self._system.call_s3("abort_multipart_upload", **upload)

    def folders(self) -> list[str]:
        """Some servers go on listing a folder that has no objects, so those are what is listed."""
        with self._reaching():
            paths = [f"{upload['Bucket']}/{upload['Key']}" for upload in self._unfinished()]
            paths += self._system.find(self._root)
        names = (path.removeprefix(self._root).strip("/").rpartition("/")[0] for path in paths)
        return sorted(set(filter(None, names)))
