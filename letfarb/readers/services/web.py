"""A service that is asked over HTTP, at a pace, with a key that is never shown."""

import logging
import re
import time
from abc import abstractmethod
from collections import deque
from typing import Any, ClassVar
from urllib.parse import quote_plus, urlsplit

from letfarb.errors import InputError
from letfarb.readers.services.service import Limited, Passing, Service, Stopped

TIMEOUTS = (10, 180)  # seconds to connect, and to wait for more of a reply
_SLACK = 1.05  # as requests do not arrive as evenly as they are sent


class WebService(Service):
    """A service at the address ``root``.

    Its ``rate`` is so many requests in so many seconds. ``unreachable`` is the remedy if nothing answers.
    """

    root: str
    rate: tuple[int, float]
    unreachable: ClassVar[str]
    key = ""

    def __init__(self, url: str | None = None, per_minute: float | None = None) -> None:
        import requests

        super().__init__()
        if url is not None and not re.fullmatch(r"https?://(\S+@)?([\w.-]+|\[[0-9a-f:]+\])(:\d+)?(/[^\s?#]*)?", url):
            raise InputError(f"--url must be the service's root and no more, such as {self.root}.")
        if per_minute is not None and not per_minute >= 0.01:
            raise InputError("--per-minute must be 0.01 or more: the requests a minute that your plan allows.")
        self.root = re.sub(r"(/query|/v3)?/*$", "", url or self.root, count=1)
        if per_minute:
            self.rate = (1, 60 / per_minute)
        self._sent: deque[float] = deque(maxlen=self.rate[0])
        self._answered = False
        self._session = requests.Session()
        self._session.trust_env = urlsplit(self.root).hostname not in ("127.0.0.1", "localhost")  # no proxy for those

    @abstractmethod
    def _content(self, status: int, text: str) -> Any:
        """What a reply holds, or the error that it stands for."""

    def seconds_for(self, requests: int) -> float:
        count, seconds = self.rate
        return max(requests - 1, 0) // count * seconds * _SLACK

    def hide(self, text: str) -> str:
        if not self.key:
            return text
        spellings = "|".join(map(re.escape, (quote_plus(self.key), self.key)))
        return re.sub(spellings, "[your key]", text, flags=re.IGNORECASE)

    def _says(self, text: object) -> str:
        return f'{self.name} says: "{" ".join(self.hide(str(text)).split())[:300]}"'

    def _keep_pace(self) -> None:
        if len(self._sent) == self._sent.maxlen:
            time.sleep(max(self._sent[0] + self.rate[1] * _SLACK - time.monotonic(), 0))
        self._sent.append(time.monotonic())

    def _without_key(self, record: logging.LogRecord) -> bool:
        record.msg = self.hide(record.getMessage())
        record.args = None
        return True

    def _once(self, path: str, query: dict[str, str]) -> Any:
        import requests

        self._keep_pace()
        # urllib3 logs each address, which holds the key.
        log = logging.getLogger("urllib3.connectionpool")
        log.addFilter(self._without_key)
        try:
            reply = self._session.get(self.root + path, params=query, timeout=TIMEOUTS)
        except (requests.RequestException, ValueError) as error:  # whose text holds the address, with the key
            if not self._answered and re.search("NewConnection|NameResolution|SSL|Proxy|Invalid|parse", repr(error)):
                place = urlsplit(self.root).netloc.rpartition("@")[2]
                raise Stopped(f"{place} cannot be reached ({type(error).__name__}). {self.unreachable}") from None
            raise Passing(f"{self.name} did not answer ({type(error).__name__}).") from None
        finally:
            log.removeFilter(self._without_key)
        self._answered = True
        if reply.status_code == 429:
            raise Limited(f"{self.name} is limiting requests. If your plan is slower, give --per-minute.")
        if reply.status_code >= 500 or reply.status_code == 408:
            raise Passing(f"Status {reply.status_code}. {self._says(reply.text)}")
        return self._content(reply.status_code, reply.text)

    def _get(self, path: str, **query: str) -> Any:
        return self.persist(lambda: self._once(path, query))
