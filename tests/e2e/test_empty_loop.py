import pytest

from testbed.programs import HELM

A = "user:a viewer doc:1"


@pytest.mark.parametrize("mode", ["--server-side=true", "--server-side=false"])
def test_a_helm_loop_that_loses_its_last_user_is_told_the_cure(space, tmp_path, mode):
    (tmp_path / "templates").mkdir()
    (tmp_path / "Chart.yaml").write_text("apiVersion: v2\nname: users\nversion: 1.0.0\n")
    template = """\
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: t}
spec:
  storeRef: {name: s}
  tuples:
  {{- range .Values.users }}
    - {user: "user:{{ . }}", relation: viewer, object: "doc:1"}
  {{- end }}
"""

    def upgrade(text, users):
        (tmp_path / "templates" / "t.yaml").write_text(text)
        release = ["upgrade", "--install", "u", tmp_path, "-n", space.name, mode]
        return space.cluster.run(HELM.path(), *release, f"--set-json=users={users}", check=False)

    space.with_model()
    upgrade(template, '["a"]')
    space.holds(A)
    assert "for no tuples write tuples: []" in upgrade(template, "[]").stderr
    upgrade(template.replace("{{- end", "{{- else }} []\n  {{- end"), "[]")
    space.holds()
