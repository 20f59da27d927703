{{/* Each of these takes (dict "root" $ "name" SERVICE). */}}

{{- define "rephase.name" -}}
{{ .root.Release.Name | trunc 52 | trimSuffix "-" }}-{{ .name }}
{{- end }}

{{- define "rephase.selector" -}}
app.kubernetes.io/name: rephase
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
app.kubernetes.io/component: {{ .name }}
{{- end }}

{{- define "rephase.metadata" -}}
name: {{ include "rephase.name" . }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "rephase.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
{{- end }}
