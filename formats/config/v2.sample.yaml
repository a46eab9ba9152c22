version: 2
agent:
  timezone: Europe/Lisbon
provider:
  name: openai
  api_key: ${OPENAI_API_KEY}
  fallbacks:
    - name: ollama
      base_url: ${OLLAMA_HOST:-http://localhost:11434}
      context_window: 65536
budget:
  daily_tokens: 2000000
channels:
  telegram:
    token: ${TELEGRAM_BOT_TOKEN}
    allowed_users: [42, "43"]
    unknown_users: ignore
gateway:
  enabled: yes
  port: ${GATEWAY_PORT:-9842}
  bridges:
    git:
      allowed_commands: [git]
      allowed_cwd: [~/code]
web:
