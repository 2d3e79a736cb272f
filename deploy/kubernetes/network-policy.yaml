# Whoever reaches a scheduler or a worker can run code with the job's S3 credentials, so only the
# job's own pods may. The operator labels them with the DaskJob's name.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dnorta
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: dnorta
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: dnorta
