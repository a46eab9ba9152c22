# yaml-language-server: $schema=./config.schema.json
# Secrets go in .env beside this file, and your own changes can go in config.local.yaml.
# Every key is described in docs/configuration.md.
version: 2

provider:
  # auto takes the first provider whose key is set, such as ANTHROPIC_API_KEY or OPENAI_API_KEY.
  # With none it takes offline, a few fixed rules for trying Conure out.
  name: auto

# budget:
#   daily_tokens: 2000000

channels:
  telegram:
    token: ${TELEGRAM_BOT_TOKEN} # without one, you chat in the terminal
    trigger: "@Conure" # what a message in a group begins with
    allowed_users: [] # with nobody here, the console prints a link that makes you the owner

gateway:
  enabled: true
  token: ${GATEWAY_TOKEN} # only for `conure gateway`; the embedded one makes its own
  bridges:
    host: # what the agent may run on this machine; anything else is refused
      allowed_commands: [uptime, uname, whoami, df]
      rules:
        - { regex: "^date( -u)?$", action: allow }
        - { command: git status, action: allow }
        - { command: ps, action: confirm } # asks you first

scheduler:
  enabled: true

web:
  brave_api_key: ${BRAVE_API_KEY} # without one, searches go to DuckDuckGo
