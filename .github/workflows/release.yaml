# Needs the repository variables REGISTRY (HOST/OWNER) and REGISTRY_USER, and the secret
# REGISTRY_PASSWORD.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/ci.yaml

  publish:
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: write
    env:
      REGISTRY: ${{ vars.REGISTRY }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Build
        run: |
          : "${REGISTRY:?set the repository variable REGISTRY to HOST/OWNER}"
          version=${GITHUB_REF_NAME#v}
          make dist IMAGE="$REGISTRY/fgaops"
          if [[ ! -f dist/fgaops-$version.tgz ]]; then
            echo "::error::Set the version to $version in pyproject.toml and Chart.yaml, then tag again"
            exit 1
          fi
          docker build --tag "$REGISTRY/fgaops:$version" .
      - name: Push the image and the chart
        env:
          REGISTRY_USER: ${{ vars.REGISTRY_USER }}
          REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          login=("${REGISTRY%%/*}" --username "$REGISTRY_USER" --password-stdin)
          docker login "${login[@]}" <<<"$REGISTRY_PASSWORD"
          helm registry login "${login[@]}" <<<"$REGISTRY_PASSWORD"
          docker push "$REGISTRY/fgaops:${GITHUB_REF_NAME#v}"
          helm push dist/fgaops-*.tgz "oci://$REGISTRY/charts"
      - name: Attach the files to a release
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" dist/* --verify-tag --generate-notes
