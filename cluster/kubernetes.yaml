# For the dask-kubernetes operator. Build the image from Containerfile, and put its name in both places.
# The scheduler has no TLS and is reachable only inside the Kubernetes cluster, so use a namespace that you trust:
#   kubectl port-forward service/nltile-scheduler 8786 8787
#   nltile denoise s3://scans/in.zarr s3://scans/out.zarr --scheduler 127.0.0.1:8786
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: nltile
spec:
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: nltile:0.1.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 2GB, --no-dashboard]
          envFrom:
            - secretRef:
                name: s3-credentials
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: nltile:0.1.0
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: nltile
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
