# One run on Kubernetes, for KubeRay 1.6 or later. Push the image of cluster/Dockerfile and name it below,
# put the instance in the folder "instance" of a volume claim called mshub-data, then:
#   kubectl apply -f cluster/rayjob.yaml
# Only the head mounts the volume. A retry gets a new cluster, and resumes from the checkpoints.
# KubeRay would retry bad or infeasible input too. So that ends as Complete, and the file "exit-status" on
# the volume says how the run went: 0 a plan, 2 bad input, 3 infeasible, 4 no plan within the limits.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: mshub
spec:
  entrypoint: solve-or-resume /data/instance /data/run --gap 0.01
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 60
  rayClusterSpec:
    rayVersion: "2.61.0"  # RAY_VERSION in the Dockerfile
    enableInTreeAutoscaling: true  # workers are added while tasks or shards want CPUs, and removed when idle
    autoscalerOptions:
      idleTimeoutSeconds: 60
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # leaves the head to the coordinator
      template:
        spec:
          securityContext: {runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: head
              image: mshub-dist:0.2.0
              env:
                - {name: MSHUB_STATUS_FILE, value: /data/exit-status}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: mshub-data}
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 1
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsNonRoot: true}
            containers:
              - name: worker
                image: mshub-dist:0.2.0
                resources:
                  requests: {cpu: "8", memory: 16Gi}
                  limits: {cpu: "8", memory: 16Gi}
