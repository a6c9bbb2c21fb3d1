//! `snapnet export`: a plan for another tool to deploy.

use crate::{options::PlanArgs, output};
use anyhow::Context;
use snapnet_network::files::{self, WholeFolder};
use snapnet_view::export::{self, BINARY_FILE, LAB_FILE, PLAN_FILE};
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Target {
    /// Write a lab for containerlab, with its Dockerfile
    Containerlab(Args),
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    plan: PlanArgs,
    /// The folder for the lab's files
    #[arg(short, long, value_name = "DIR")]
    out: PathBuf,
    /// The name of the image that the Dockerfile will be built as
    #[arg(long, value_name = "NAME", default_value = "snapnet-lab:latest", value_parser = image)]
    image: String,
}

fn image(text: &str) -> Result<String, String> {
    let is_plain = text.starts_with(char::is_alphanumeric)
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-/:@".contains(c));
    if is_plain { Ok(text.into()) } else { Err("write a name like snapnet-lab:latest".into()) }
}

pub fn run(Target::Containerlab(args): Target) -> anyhow::Result<ExitCode> {
    let loaded = args.plan.load()?;
    anyhow::ensure!(
        loaded.compiled.replicas.is_empty(),
        "a copy cannot take over from a switch in another container; export the policy without replicas"
    );
    let texts = export::containerlab(&loaded.compiled.topology, &args.image)?;
    let binary =
        std::fs::read("/proc/self/exe").context("cannot read this program, to copy it into the lab")?;
    files::clean_up_on_signals()?;
    let folder = WholeFolder::create(&args.out)?;
    for (name, text) in texts {
        folder.append(name, text.as_bytes())?;
    }
    folder.append(PLAN_FILE, loaded.plan().to_json().as_bytes())?;
    folder.append(BINARY_FILE, &binary)?;
    folder.commit()?;
    let (out, image) = (args.out.display(), args.image);
    output::line(format_args!(
        "the lab is in {out}; there, run\n  docker build -t {image} .\n  containerlab deploy -t {LAB_FILE}"
    ))?;
    Ok(ExitCode::SUCCESS)
}
