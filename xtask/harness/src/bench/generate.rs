//! Universities in LUBM's vocabulary and about its proportions, for a run without the real data.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use fastrand::Rng;
use qel_model::vocab::RDF;

const UB: &str = "http://swat.cse.lehigh.edu/onto/univ-bench.owl#";

const DEPARTMENTS: usize = 20;
const RESEARCH_GROUPS: usize = 15;
const PROFESSORS: usize = 35;
const GRADUATES: usize = 125;
const UNDERGRADUATES: usize = 400;
/// Each professor teaches this many courses of each level.
const COURSES_EACH: usize = 2;
/// Degrees come from this many universities, most of which are not described.
const DEGREE_UNIVERSITIES: usize = 1000;

pub(super) fn write(path: &Path, universities: usize) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    let mut rng = Rng::with_seed(0);
    for university in 0..universities {
        for number in 0..DEPARTMENTS {
            let mut department = Department {
                host: format!("Department{number}.University{university}.edu"),
                rng: &mut rng,
                text: String::new(),
            };
            department.describe(university);
            out.write_all(department.text.as_bytes())?;
        }
    }
    Ok(out.flush()?)
}

struct Department<'a> {
    host: String,
    rng: &'a mut Rng,
    text: String,
}

impl Department<'_> {
    fn describe(&mut self, university: usize) {
        let own = format!("<http://www.{}>", self.host);
        self.state(&own, "subOrganizationOf", university_iri(university));
        for number in 0..RESEARCH_GROUPS {
            let group = self.named("ResearchGroup", number);
            self.state(&group, "subOrganizationOf", &own);
        }
        for number in 0..PROFESSORS {
            let professor = self.person("FullProfessor", number, "worksFor", &own);
            self.degree(&professor, "doctoralDegreeFrom");
            for (level, course) in ["Course", "GraduateCourse"]
                .into_iter()
                .flat_map(|level| (0..COURSES_EACH).map(move |course| (level, course)))
            {
                let course = self.named(level, number * COURSES_EACH + course);
                self.state(&professor, "teacherOf", course);
            }
        }
        for number in 0..GRADUATES {
            let student = self.student("GraduateStudent", number, "GraduateCourse", &own);
            self.degree(&student, "undergraduateDegreeFrom");
            self.link(&student, "advisor", "FullProfessor", PROFESSORS);
            if number % 5 == 0 {
                self.link(&student, "teachingAssistantOf", "Course", PROFESSORS * COURSES_EACH);
            }
            for paper in 0..self.rng.usize(..6) {
                let paper = self.named("Publication", number * 6 + paper);
                self.state(&paper, "publicationAuthor", &student);
            }
        }
        for number in 0..UNDERGRADUATES {
            self.student("UndergraduateStudent", number, "Course", &own);
        }
    }

    fn student(&mut self, class: &str, number: usize, level: &str, department: &str) -> String {
        let student = self.person(class, number, "memberOf", department);
        for _ in 0..self.rng.usize(1..=3) {
            self.link(&student, "takesCourse", level, PROFESSORS * COURSES_EACH);
        }
        student
    }

    fn person(&mut self, class: &str, number: usize, membership: &str, department: &str) -> String {
        let person = self.named(class, number);
        self.state(&person, membership, department);
        self.state(&person, "emailAddress", format!("\"{class}{number}@{}\"", self.host));
        person
    }

    fn named(&mut self, class: &str, number: usize) -> String {
        let iri = self.iri(class, number);
        self.text += &format!("{iri} <{RDF}type> <{UB}{class}> .\n");
        self.state(&iri, "name", format!("\"{class}{number}\""));
        iri
    }

    fn degree(&mut self, person: &str, property: &str) {
        let university = university_iri(self.rng.usize(..DEGREE_UNIVERSITIES));
        self.state(person, property, university);
    }

    /// Links `subject` to a random one of the `count` instances of `class`.
    fn link(&mut self, subject: &str, property: &str, class: &str, count: usize) {
        let number = self.rng.usize(..count);
        self.state(subject, property, self.iri(class, number));
    }

    fn state(&mut self, subject: &str, property: &str, object: impl Display) {
        self.text += &format!("{subject} <{UB}{property}> {object} .\n");
    }

    fn iri(&self, class: &str, number: usize) -> String {
        format!("<http://www.{}/{class}{number}>", self.host)
    }
}

fn university_iri(number: usize) -> String {
    format!("<http://www.University{number}.edu>")
}
