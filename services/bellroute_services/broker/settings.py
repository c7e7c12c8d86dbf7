"""The broker's settings."""

from pathlib import Path

from pydantic import Field

from bellroute_services.serving.settings import Seconds, ServiceSettings, TokenText


class BrokerSettings(ServiceSettings):
    """Who may call the broker, and how much it holds."""

    control_token: TokenText | None = Field(None, description="The token that allows every call.")
    control_token_file: Path | None = Field(None, description="A file that holds it.")
    token_a: TokenText | None = Field(None, description="The token for router A's calls.")
    token_a_file: Path | None = Field(None, description="A file that holds it.")
    token_b: TokenText | None = Field(None, description="The token for router B's calls.")
    token_b_file: Path | None = Field(None, description="A file that holds it.")
    more_tokens: str = Field(
        "", pattern=r"^[!-~]*$", description="The tokens of routers C, D and so on, with commas."
    )
    more_token_files: str = Field("", description="Files that hold them, with commas.")
    create_tokens: bool = Field(False, description="Fill missing token files with random tokens.")
    max_runs: int = Field(64, ge=1, le=256, description="The most runs open at once.")
    run_idle_s: Seconds = Field(3600.0, description="A run that is unused for this long ends.")
    expiry_s: Seconds = Field(
        30.0, description="How long a half lasts once its partner is measured."
    )
