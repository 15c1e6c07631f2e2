//! `completions` and `man`, both made from the command line's definition.

use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::args::Cli;
use crate::failure::Outcome;
use crate::output::Output;

pub fn completions(shell: Shell, output: &mut Output) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "mtx", &mut script);
    output.line(String::from_utf8_lossy(&script))
}

/// One page, with a part for each command.
pub fn man(output: &mut Output) -> Outcome {
    let (mtx, mut page) = (Cli::command().disable_help_subcommand(true), Vec::new());
    let whole = Man::new(mtx.clone());
    whole.render_title(&mut page)?;
    whole.render_name_section(&mut page)?;
    whole.render_synopsis_section(&mut page)?;
    whole.render_options_section(&mut page)?;
    whole.render_extra_section(&mut page)?;
    let mut text = String::from_utf8_lossy(&page).replace(".SH EXTRA", ".SH \"EXIT STATUS\"")
        + ".SH COMMANDS\n";
    for command in mtx.get_subcommands() {
        let name = format!("mtx {}", command.get_name());
        let (part, mut page) =
            (Man::new(command.clone().bin_name(&name).disable_help_flag(true)), Vec::new());
        part.render_synopsis_section(&mut page)?;
        part.render_description_section(&mut page)?;
        part.render_options_section(&mut page)?;
        text += &format!(".SS {name}\n");
        for line in String::from_utf8_lossy(&page).lines() {
            text += if line.starts_with(".SH") { ".PP" } else { line };
            text.push('\n');
        }
    }
    output.line(text)
}
