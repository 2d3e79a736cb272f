# The operator starts the scheduler, the workers and the client, and gives the last two
# DASK_SCHEDULER_ADDRESS. Apply network-policy.yaml first.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dnorta
spec:
  job:
    spec:
      <<: &pod
        automountServiceAccountToken: false
        enableServiceLinks: false
        securityContext:
          runAsNonRoot: true
          seccompProfile: {type: RuntimeDefault}
      restartPolicy: Never
      containers:
        - <<: &container
            image: dnorta:local  # change to the name that you pushed it under
            securityContext:
              allowPrivilegeEscalation: false
              capabilities: {drop: [ALL]}
          name: client
          command: [dnorta, run, /workflow/workflow.toml]
          args: [--output, "s3://my-bucket/out.zarr", --wait, "600"]  # change the bucket
          env:
            # The scheduler's pod may start well after this one.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 600s}
          envFrom:
            - secretRef: {name: dnorta-s3}
          resources:
            requests: {cpu: "1", memory: 2Gi}
          volumeMounts:
            - {name: workflow, mountPath: /workflow, readOnly: true}
      volumes:
        - name: workflow
          configMap: {name: dnorta-workflow}

  cluster:
    spec:
      scheduler:
        spec:
          <<: *pod
          containers:
            - <<: *container
              name: scheduler
              command: [dask, scheduler]
              args: [--host, 0.0.0.0, --dashboard-address, "127.0.0.1:8787"]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
              resources:
                requests: {cpu: "1", memory: 1Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: dnorta
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}

      worker:
        replicas: 4
        spec:
          <<: *pod
          containers:
            - <<: *container
              name: worker
              command: [dask, worker]
              args: [--name, $(DASK_WORKER_NAME), --nthreads, "2", --dashboard-address, "127.0.0.1:0"]
              envFrom:
                - secretRef: {name: dnorta-s3}
              resources:
                limits: {cpu: "2", memory: 4Gi}
