# Every call by Wakegate's pods, so that tests can see what was written and what was forbidden.
apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
rules:
  - level: Metadata
    userGroups: ["system:serviceaccounts:wakegate"]
  - level: None
