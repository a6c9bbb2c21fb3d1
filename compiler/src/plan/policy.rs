//! A policy with every text that it was read from.

use crate::ir::Program;
use crate::library;
use crate::syntax::{self, Diagnostic, Loader, NoFiles, Source};
use serde::{Deserialize, Serialize};
use snapnet_nettopo::Topology;
use std::collections::BTreeMap;

/// A policy as a plan holds it: complete, so that neither its files nor the library need stay as they were.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Policy {
    /// The name of the source with `policy main`.
    root: String,
    /// Whether the root came from the library, and so runs as `NAME; assign-egress`.
    from_library: bool,
    overrides: Vec<(String, String)>,
    /// Texts by name.
    sources: BTreeMap<String, String>,
    /// The source that each `import "PATH"` or `file("PATH")` meant, by the importer's name and then by path.
    imports: BTreeMap<String, BTreeMap<String, String>>,
    /// The source that each `import NAME` meant.
    library: BTreeMap<String, String>,
    /// The number of copies for every variable that names none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    replicas: Option<usize>,
}

/// A policy, its checked program and its warnings, or else its first error.
type Checked = Result<(Policy, Program, Vec<Diagnostic>), Diagnostic>;

impl Policy {
    /// Runs [`syntax::check`], and keeps what it reads.
    pub fn of_file(
        root: Source,
        loader: &mut dyn Loader,
        topology: &Topology,
        overrides: &[(String, String)],
    ) -> Checked {
        Self::record(root, false, loader, topology, overrides.to_vec())
    }

    /// Runs [`syntax::check_library`], and keeps what it reads.
    pub fn of_library(name: &str, topology: &Topology, overrides: &[(String, String)]) -> Checked {
        Self::of_library_with(name, &mut NoFiles, topology, overrides)
    }

    /// As [`Policy::of_library`], with a loader for the files that `overrides` name.
    pub fn of_library_with(
        name: &str,
        loader: &mut dyn Loader,
        topology: &Topology,
        overrides: &[(String, String)],
    ) -> Checked {
        match library::find(name) {
            Some(app) => Self::record(app.source(), true, loader, topology, overrides.to_vec()),
            // The checker words the error, with its suggestion.
            None => syntax::check_library(name, topology, overrides)
                .map(|(program, warnings)| (Self::default(), program, warnings)),
        }
    }

    /// Checks the policy again from its own texts, for any topology, with `overrides` on top of its own.
    pub fn check(&self, topology: &Topology, overrides: &[(String, String)]) -> Checked {
        let mut all = self.overrides.clone();
        all.retain(|(name, _)| overrides.iter().all(|(other, _)| other != name));
        all.extend_from_slice(overrides);
        let text = self.sources.get(&self.root).cloned().unwrap_or_default();
        let root = Source { name: self.root.clone(), text };
        let (mut policy, mut program, warnings) =
            Self::record(root, self.from_library, &mut Saved(self), topology, all)?;
        self.replicas.into_iter().for_each(|copies| policy.replicate(copies, &mut program));
        Ok((policy, program, warnings))
    }

    /// Asks for this many copies of every variable that names no number, here and in the checked program.
    pub fn replicate(&mut self, copies: usize, program: &mut Program) {
        program.set_default_replicas(Some(copies));
        self.replicas = program.default_replicas();
    }

    fn record(
        root: Source,
        from_library: bool,
        loader: &mut dyn Loader,
        topology: &Topology,
        overrides: Vec<(String, String)>,
    ) -> Checked {
        let mut recorder = Recorder { loader, policy: Self { from_library, ..Self::default() } };
        recorder.policy.root = recorder.keep(&root);
        let check = if from_library { syntax::check_app } else { syntax::check };
        let (program, warnings) = check(root, &mut recorder, topology, &overrides)?;
        Ok((Self { overrides, ..recorder.policy }, program, warnings))
    }

    fn source(&self, name: &str) -> Option<Source> {
        Some(Source { name: name.to_owned(), text: self.sources.get(name)?.clone() })
    }
}

/// Notes all that another loader hands out.
struct Recorder<'a> {
    loader: &'a mut dyn Loader,
    policy: Policy,
}

impl Recorder<'_> {
    fn keep(&mut self, source: &Source) -> String {
        self.policy.sources.entry(source.name.clone()).or_insert_with(|| source.text.clone());
        source.name.clone()
    }

    fn keep_file(&mut self, importer: &str, path: &str, source: Source) -> Source {
        let name = self.keep(&source);
        self.policy.imports.entry(importer.to_owned()).or_default().insert(path.to_owned(), name);
        source
    }
}

impl Loader for Recorder<'_> {
    fn load(&mut self, importer: &str, path: &str) -> Result<Source, String> {
        self.loader.load(importer, path).map(|source| self.keep_file(importer, path, source))
    }

    fn load_list(&mut self, importer: &str, path: &str) -> Result<Source, String> {
        self.loader.load_list(importer, path).map(|source| self.keep_file(importer, path, source))
    }

    fn library(&mut self, app: &str) -> Option<Source> {
        let source = self.loader.library(app)?;
        let name = self.keep(&source);
        self.policy.library.insert(app.to_owned(), name);
        Some(source)
    }
}

/// Hands out what a [`Recorder`] noted, and nothing else.
struct Saved<'a>(&'a Policy);

impl Loader for Saved<'_> {
    fn load(&mut self, importer: &str, path: &str) -> Result<Source, String> {
        let name = self.0.imports.get(importer).and_then(|imports| imports.get(path));
        name.and_then(|name| self.0.source(name)).ok_or_else(|| "the plan does not hold it".to_owned())
    }

    fn library(&mut self, app: &str) -> Option<Source> {
        self.0.source(self.0.library.get(app)?)
    }
}
