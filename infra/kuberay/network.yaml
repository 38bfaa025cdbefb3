# Redis and MLflow have no authentication. Not run on a cluster: see docs/deployment.md.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: qproxip-state}
spec:
  podSelector: {matchExpressions: [{key: app, operator: In, values: [redis, mlflow]}]}
  ingress:
    - from:
        - podSelector: {matchLabels: {ray.io/cluster: qproxip}}
        - podSelector:
            matchExpressions:
              - {key: app, operator: In, values: [qproxip-serve, qproxip-learner, qproxip-trainer]}
