//! No files import each other in a circle, apart from a module and its own children.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

type Module = Vec<String>;
/// Each module's source, without comments.
type Crate = BTreeMap<Module, String>;
type Homes<'a> = BTreeMap<&'a str, Vec<&'a Module>>;

fn read(folder: &Path, module: &Module, files: &mut Crate) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let mut module = module.clone();
        let name = path.file_stem().unwrap().to_str().unwrap();
        module.extend(Some(name.into()).filter(|_| !["mod", "lib", "main"].contains(&name)));
        if path.is_dir() {
            read(&path, &module, files);
        } else {
            let text = fs::read_to_string(path).unwrap();
            let code = text.lines().filter_map(|line| line.split("//").next());
            files.insert(module, code.collect::<Vec<_>>().join("\n"));
        }
    }
}

/// Every path that `text` spells out, with braces multiplied out.
fn paths(text: &str) -> Vec<Vec<&str>> {
    let (mut paths, mut outer, mut path) = (Vec::new(), Vec::new(), Vec::new());
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let word = rest.find(|char: char| !char.is_alphanumeric() && char != '_').unwrap_or(0);
        let (token, after) = rest.split_at(word.max(first.len_utf8()));
        rest = after;
        match token {
            "{" => outer.push(std::mem::take(&mut path)),
            "}" => drop(outer.pop()),
            _ if word == 0 => {}
            _ if rest.starts_with("::") => path.push(token),
            _ => {
                path.push(token);
                paths.push([outer.concat(), std::mem::take(&mut path)].concat());
            }
        }
    }
    paths
}

/// For each name, the files that define something called so.
fn definitions(files: &Crate) -> Homes<'_> {
    let kinds = ["struct", "enum", "trait", "type", "fn", "const"];
    let mut homes = Homes::new();
    for (module, code) in files {
        let words: Vec<_> =
            code.split(|char: char| !char.is_alphanumeric() && char != '_').collect();
        for pair in words.windows(2).filter(|pair| kinds.contains(&pair[0])) {
            homes.entry(pair[1]).or_default().push(module);
        }
    }
    homes
}

/// The file that defines what `path` names in `from`.
fn resolve<'a>(
    files: &'a Crate,
    homes: &Homes<'a>,
    from: &Module,
    path: &[&str],
) -> Option<&'a Module> {
    let mut module = from.clone();
    for (index, &part) in path.iter().enumerate() {
        let child = [&module[..], &[part.into()]].concat();
        match part {
            "crate" => module.clear(),
            "super" => drop(module.pop()),
            _ if index == 0 => return None,
            _ if files.contains_key(&child) => module = child,
            // It may be exported from further down.
            _ => {
                let below = homes.get(part)?.iter().filter(|home| home.starts_with(&module));
                return below.min_by_key(|home| home.len()).copied();
            }
        }
    }
    files.get_key_value(&module).map(|found| found.0)
}

/// The files that are left when all those that import none of the rest are taken away.
fn circles(files: &Crate) -> BTreeMap<&Module, BTreeSet<&Module>> {
    let homes = definitions(files);
    let mut imports = BTreeMap::new();
    for (from, code) in files {
        let targets =
            paths(code).into_iter().filter_map(|path| resolve(files, &homes, from, &path));
        let unrelated = targets.filter(|to| !to.starts_with(from) && !from.starts_with(to));
        imports.insert(from, unrelated.collect::<BTreeSet<_>>());
    }
    while let Some(leaf) = imports.iter().find(|(_, to)| to.is_empty()).map(|leaf| *leaf.0) {
        imports.remove(leaf);
        imports.values_mut().for_each(|to| to.retain(|&to| to != leaf));
    }
    imports
}

fn source(name: &str) -> Crate {
    let (workspace, mut files) = (Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), Crate::new());
    read(&workspace.join(name).join("src"), &Module::new(), &mut files);
    files
}

#[test]
fn no_crate_has_a_circle() {
    for name in [
        "mtx-core",
        "tables",
        "backend-local",
        "backend-fram",
        "c",
        "backend-sim",
        "backend-rdma",
        "verify",
        "cli",
    ] {
        assert_eq!(circles(&source(name)), BTreeMap::new(), "{name}");
    }
}

#[test]
fn a_circle_through_an_export_is_found() {
    let mut core = source("mtx-core");
    core.get_mut(&vec!["error".to_owned()]).unwrap().push_str("use crate::{Tree, Pool};");
    assert!(circles(&core).contains_key(&vec!["error".to_owned()]));
}
