//! `graph`: trees and state machines for Graphviz.

use std::collections::BTreeSet;

use mtx_core::{Pool, Tree, inspect};

use crate::backend::Backend;
use crate::failure::Outcome;
use crate::kind::Kind;
use crate::output::{Output, escape};

pub fn machine(tree: Tree, output: &mut Output) -> Outcome {
    let mut transitions = BTreeSet::new();
    inspect::transitions(tree, |from, to| {
        transitions.insert((from, to));
    });
    output.line(format_args!("digraph {tree} {{\n  node [shape=box, style=rounded];\n  Clean [shape=doublecircle, style=solid];"))?;
    for (from, to) in transitions {
        // Nearly every state can end an entry's work. Those edges stay in the background.
        let faint = matches!(to, "Clean" | "Take") && from != "Begin";
        output.line(format_args!(
            "  {from} -> {to}{};",
            if faint { " [color=gray80, constraint=false]" } else { "" }
        ))?;
    }
    output.line("}")
}

pub fn tree<L: Kind>(pool: &Pool<Backend, L>, hex: bool, output: &mut Output) -> Outcome {
    output.line("digraph pool {\n  ordering=out;")?;
    match pool.stats()?.tree {
        Tree::BTree => pages(pool, hex, output)?,
        _ => nodes(pool, hex, output)?,
    }
    output.line("}")
}

fn label<L: Kind>(key: &L::Datum, hex: bool) -> String {
    escape(&L::show(key, hex)).replace('\\', "\\\\").replace('"', "\\\"")
}

/// A leaf shows its keys, one to a line.
fn pages<L: Kind>(pool: &Pool<Backend, L>, hex: bool, output: &mut Output) -> Outcome {
    let (mut pages, mut pairs) = (Vec::new(), L::range(pool, None, None)?);
    inspect::pages(pool, |page| pages.push(page))?;
    for page in pages {
        let keys = pairs.by_ref().take(page.entries.unwrap_or(0) as usize);
        let keys = keys.map(|pair| Ok(label::<L>(&pair?.0, hex))).collect::<Outcome<Vec<_>>>()?;
        let shape = if page.entries.is_some() { "box" } else { "point" };
        output.line(format_args!(
            "  p{} [shape={shape}, label=\"{}\"];",
            page.id,
            keys.join("\\n")
        ))?;
        page.parent
            .map_or(Ok(()), |parent| output.line(format_args!("  p{parent} -> p{};", page.id)))?;
    }
    Ok(())
}

fn nodes<L: Kind>(pool: &Pool<Backend, L>, hex: bool, output: &mut Output) -> Outcome {
    for (node, pair) in inspect::nodes(pool)?.zip(L::range(pool, None, None)?) {
        let (node, (key, _)) = (node?, pair?);
        let label = label::<L>(&key, hex);
        let color = if node.red { ", color=red, fontcolor=red" } else { "" };
        output.line(format_args!("  n{} [label=\"{label}\"{color}];", node.id))?;
        for (child, port) in node.children.into_iter().zip(["sw", "se"]) {
            child.map_or(Ok(()), |child| {
                output.line(format_args!("  n{}:{port} -> n{child};", node.id))
            })?;
        }
    }
    Ok(())
}
