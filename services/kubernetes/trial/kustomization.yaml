# The base with one Redis of its own, at redis://redis:6379, for trying it out.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: roadtwin
resources:
  - ../base
  - redis.yaml
images:
  - { name: roadtwin-redis, newTag: 0.3.0 }
