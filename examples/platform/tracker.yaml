# The tracker team builds on the wiki's module. Its application writes its own tuples.
apiVersion: fgaops.dev/v1alpha1
kind: FGAModule
metadata: {name: tracker, namespace: tracker}
spec:
  modelRef: {name: platform, namespace: authz}
  dsl: |
    module tracker

    type tracker_issue
      relations
        define space: [wiki_space]
        define assignee: [user]
        define viewer: assignee or viewer from space
