"""Credentials from a kubeconfig's `exec` plugin."""

import json
import math
import os
import subprocess
from base64 import b64encode
from dataclasses import dataclass
from typing import Literal

import yaml
from pydantic import AwareDatetime, Field, ValidationError

from fgaops.cluster.errors import LoginError
from fgaops.cluster.kubeconfig import Cluster, Exec, Section, first_mistake, text_of
from fgaops.cluster.proof import Proof, bearer
from fgaops.language.documents import Json

_GROUP = "client.authentication.k8s.io"
_DEFAULT_MODES = {f"{_GROUP}/v1": "", f"{_GROUP}/v1beta1": "IfAvailable"}
_PATIENCE_SECONDS = 600  # some wait for a login in the browser


class _Status(Section):
    token: str = ""
    certificate: str = Field("", alias="clientCertificateData")
    key: str = Field("", alias="clientKeyData")
    expiry: AwareDatetime | None = Field(None, alias="expirationTimestamp", strict=False)


class _Answer(Section):
    api_version: str = Field(alias="apiVersion")
    kind: Literal["ExecCredential"] = "ExecCredential"
    status: _Status


@dataclass(frozen=True)
class Plugin:
    settings: Exec
    cluster: Cluster
    authority: str

    def issue(self) -> Proof:
        status = self._status_in(self._run())
        if bool(status.certificate) != bool(status.key):
            raise self._error("gave a certificate or a key, but not both")
        if not (status.token or status.key):
            raise self._error("gave neither a token nor a certificate")
        return Proof(
            bearer(status.token) if status.token else "",
            f"{status.certificate}\n{status.key}" if status.key else "",
            status.expiry.timestamp() if status.expiry else math.inf,
        )

    def _run(self) -> bytes:
        settings = self.settings
        if not settings.command or not all(variable.name for variable in settings.env):
            raise LoginError("exec needs a command, and a name for each entry of env")
        is_interactive = self._is_interactive()
        environment = os.environ | {variable.name: variable.value for variable in settings.env}
        environment["KUBERNETES_EXEC_INFO"] = json.dumps(self._request(is_interactive), default=str)
        try:
            return subprocess.check_output(  # its prompts and complaints go to our stderr
                [settings.command, *settings.args],
                env=environment,
                stdin=None if is_interactive else subprocess.DEVNULL,
                timeout=_PATIENCE_SECONDS,
            )
        # subprocess's own messages quote the arguments, which may hold a secret.
        except subprocess.CalledProcessError as error:
            raise self._error(f"failed with exit code {error.returncode}") from None
        except subprocess.TimeoutExpired:
            raise self._error(f"gave no answer in {_PATIENCE_SECONDS} s") from None
        except FileNotFoundError:
            raise self._error(f"is not installed. {settings.install_hint}".strip()) from None
        except (OSError, ValueError) as error:
            raise self._error(f"cannot be run: {error}") from None

    def _is_interactive(self) -> bool:
        if self.settings.api_version not in _DEFAULT_MODES:
            raise LoginError(f"set exec.apiVersion to {' or '.join(_DEFAULT_MODES)}")
        mode = self.settings.interactive_mode or _DEFAULT_MODES[self.settings.api_version]
        if mode not in ("Never", "IfAvailable", "Always"):
            raise LoginError("set exec.interactiveMode to Never, IfAvailable or Always")
        if mode == "Always" and not os.isatty(0):
            raise self._error("needs a terminal, for its interactiveMode is Always")
        return mode != "Never" and os.isatty(0)

    def _request(self, is_interactive: bool) -> Json:
        spec: Json = {"interactive": is_interactive}
        if self.settings.provide_cluster_info:
            spec["cluster"] = self._cluster_info()
        return {"kind": "ExecCredential", "apiVersion": self.settings.api_version, "spec": spec}

    def _cluster_info(self) -> Json:
        cluster = self.cluster
        extensions = {item.name: item.extension for item in cluster.extensions}
        fields = {
            "server": cluster.server,
            "tls-server-name": cluster.tls_server_name,
            "insecure-skip-tls-verify": cluster.insecure_skip_tls_verify,
            "certificate-authority-data": b64encode(self.authority.encode()).decode(),
            "proxy-url": cluster.proxy_url,
            "disable-compression": cluster.disable_compression,
        }
        given = {name: value for name, value in fields.items() if value}
        return given | {"config": extensions.get(f"{_GROUP}/exec")}

    def _status_in(self, output: bytes) -> _Status:
        text = text_of(self.settings.command, output)
        try:
            parse = json.loads if text.lstrip().startswith("{") else yaml.safe_load
            answer = _Answer.model_validate(parse(text))
        except ValidationError as error:
            raise self._error(f"printed no ExecCredential: {first_mistake(error)}") from None
        except (ValueError, yaml.YAMLError):
            raise self._error("printed no ExecCredential: it must be JSON") from None
        if answer.api_version != self.settings.api_version:
            raise self._error(f"answers in {answer.api_version}; set exec.apiVersion to that")
        return answer.status

    def _error(self, problem: str) -> LoginError:
        return LoginError(f"the plugin {self.settings.command} {problem}")
