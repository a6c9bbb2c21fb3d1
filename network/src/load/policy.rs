//! A policy and the files that it imports.

use super::{Error, text};
use serde::{Deserialize, Serialize};
use snapnet_compiler::plan::{self, Plan};
use snapnet_compiler::syntax::{Loader, Source};
use snapnet_compiler::{ir, library};
use snapnet_nettopo::Topology;
use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A policy as the user names it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PolicyRequest {
    /// The name of a library policy, or else the file of a policy or a saved plan.
    pub name: String,
    /// Constants, with the texts of their new values.
    pub overrides: Vec<(String, String)>,
    /// The number of copies for every variable that names none.
    #[serde(default)]
    pub replicas: Option<usize>,
}

impl PolicyRequest {
    /// A policy with its own constants.
    pub fn new(name: String) -> PolicyRequest {
        PolicyRequest { name, overrides: Vec::new(), replicas: None }
    }
}

/// A policy whose syntax, names and types are right.
#[derive(Debug)]
pub struct Checked {
    /// The policy.
    pub program: ir::Program,
    /// What looks like a slip in it.
    pub warnings: Vec<String>,
    /// The files that it was read from.
    pub files: Vec<PathBuf>,
    /// Its texts, as a saved plan holds them.
    pub texts: plan::Policy,
}

/// Loads and checks a policy. The topology gives `assign-egress` and `assumption` their meaning.
pub fn program(request: &PolicyRequest, topology: &Topology) -> Result<Checked, Error> {
    Named::find(&request.name)?.check(request, topology)
}

/// Whether a program runs the built-in `assign-egress`, whose parts all have the place of that name.
pub(super) fn assigns_egress(program: &ir::Program) -> bool {
    let (mut left, mut seen) = (vec![&program.main], HashSet::new());
    while let Some(policy) = left.pop() {
        match &*policy.form {
            _ if !seen.insert(Arc::as_ptr(&policy.form)) => {}
            ir::Form::Assign(..) if program.sources.text(policy.span) == "assign-egress" => return true,
            ir::Form::Sequence(parts) | ir::Form::Union(parts) => left.extend(parts),
            ir::Form::Cases { arms, otherwise } => {
                left.extend(arms.iter().map(|arm| &arm.1).chain([otherwise]))
            }
            ir::Form::Atomic(inner) | ir::Form::Let(.., inner) => left.push(inner),
            _ => {}
        }
    }
    false
}

/// What the name of a policy stands for.
pub(super) enum Named {
    Library,
    /// The text, and a note if its code page was guessed.
    File(String, Vec<String>),
    Plan(Box<Plan>),
}

impl Named {
    pub fn find(name: &str) -> Result<Self, Error> {
        if library::find(name).is_some() {
            return Ok(Self::Library);
        }
        if text::is_missing(Path::new(name)) {
            return Err(unknown(name));
        }
        // The first visible byte is the same in every encoding.
        let limit = |start: &[u8]| match start.iter().find(|byte| byte.is_ascii_graphic()) {
            Some(b'{') => plan::MAX_BYTES,
            _ => Source::MAX_BYTES,
        };
        let mut notes = Vec::new();
        let text = text::read_within(Path::new(name), limit, &mut notes)?;
        if !plan::is_plan(&text) {
            return Ok(Self::File(text, notes));
        }
        Ok(Self::Plan(Plan::from_json(&text).map_err(|fault| Error::input(name, fault))?.into()))
    }

    pub fn check(&self, request: &PolicyRequest, topology: &Topology) -> Result<Checked, Error> {
        let PolicyRequest { name, overrides, replicas } = request;
        let mut files =
            Files { paths: BTreeMap::from([(name.clone(), PathBuf::from(name))]), notes: Vec::new() };
        let (mut texts, mut program, warnings) = match self {
            Self::Library => {
                files.paths.clear();
                plan::Policy::of_library_with(name, &mut files, topology, overrides)
            }
            Self::File(text, notes) => {
                files.notes.clone_from(notes);
                plan::Policy::of_file(
                    Source { name: name.clone(), text: text.clone() },
                    &mut files,
                    topology,
                    overrides,
                )
            }
            Self::Plan(plan) => plan.policy().check(topology, overrides),
        }?;
        replicas.iter().for_each(|copies| texts.replicate(*copies, &mut program));
        let warnings = files.notes.into_iter().chain(warnings.iter().map(ToString::to_string)).collect();
        Ok(Checked { program, warnings, files: files.paths.into_values().collect(), texts })
    }
}

fn unknown(name: &str) -> Error {
    let likeness = |app: &&library::App| (strsim::jaro_winkler(app.name, name) * 1000.0) as u32;
    let way_out = match library::all().iter().max_by_key(likeness).filter(|app| likeness(app) > 850) {
        Some(app) => format!("did you mean the library's `{}`?", app.name),
        None => "a policy is a .snap file, or one of the library that `snapnet apps` lists".into(),
    };
    Error::Unknown { name: name.into(), way_out }
}

/// The files read so far.
struct Files {
    /// By the names that messages give them.
    paths: BTreeMap<String, PathBuf>,
    notes: Vec<String>,
}

impl Loader for Files {
    fn load(&mut self, importer: &str, path: &str) -> Result<Source, String> {
        self.read(importer, path, Source::MAX_BYTES)
    }

    fn load_list(&mut self, importer: &str, path: &str) -> Result<Source, String> {
        self.read(importer, path, Source::MAX_LIST_BYTES)
    }
}

impl Files {
    fn read(&mut self, importer: &str, path: &str, limit: usize) -> Result<Source, String> {
        let folder = self.paths.get(importer).and_then(|file| file.parent()).unwrap_or(Path::new(""));
        let wanted = folder.join(path);
        // One name for each file, however it is reached, lets the compiler see a cycle.
        let path = wanted.canonicalize().map_err(|cause| format!("{}: {cause}", wanted.display()))?;
        // Opening a pipe or a terminal could wait for ever.
        if !path.is_file() {
            return Err(format!("{} is not a plain file", wanted.display()));
        }
        let here = std::env::current_dir().unwrap_or_default();
        let short = path.strip_prefix(&here).unwrap_or(&path);
        let text = text::read(short, limit, &mut self.notes).map_err(|error| error.to_string())?;
        let name = short.display().to_string();
        self.paths.insert(name.clone(), short.into());
        Ok(Source { name, text })
    }
}
