# Comments on a pull request with who would gain and lose access. Copy it to .github/workflows/.
# It only reads production: the planned state goes to a throwaway OpenFGA.
name: Permissions plan

on:
  pull_request:
    paths: ["permissions/**"]

permissions:
  contents: read
  pull-requests: write

concurrency:
  group: plan-${{ github.ref }}
  cancel-in-progress: true

jobs:
  plan:
    # Forks get no secrets.
    if: github.event.pull_request.head.repo.full_name == github.repository
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - name: Install fgaops and start a scratch server
        env:
          FGAOPS_WHEEL: ${{ vars.FGAOPS_WHEEL }}  # the URL of a wheel from `make dist`
        run: |
          pipx install "$FGAOPS_WHEEL"
          docker run --detach --publish 127.0.0.1:8080:8080 openfga/openfga:v1.23.0 run
          curl --silent --retry 30 --retry-all-errors --retry-delay 1 http://127.0.0.1:8080/healthz
      - name: Plan
        env:
          READ_ONLY_KUBECONFIG: ${{ secrets.READ_ONLY_KUBECONFIG }}
          FGAOPS_OPENFGA_URL: ${{ vars.OPENFGA_URL }}
          FGAOPS_OPENFGA_TOKEN: ${{ secrets.OPENFGA_TOKEN }}
        run: |
          printenv READ_ONLY_KUBECONFIG > "$RUNNER_TEMP/kubeconfig"
          # Exit code 1 only means that there are changes. New public access fails the job.
          fgaops plan -f permissions --prune --impact --fail-on public \
            --scratch-url http://127.0.0.1:8080 \
            --kubeconfig "$RUNNER_TEMP/kubeconfig" -o markdown > "$RUNNER_TEMP/plan.md" || [ $? = 1 ]
      - name: Comment
        if: ${{ !cancelled() }}
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.number }}
        run: |
          if [ -s "$RUNNER_TEMP/plan.md" ]; then
            gh pr comment "$NUMBER" --body-file "$RUNNER_TEMP/plan.md" --edit-last --create-if-none
          fi
